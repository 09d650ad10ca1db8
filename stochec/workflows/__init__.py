"""What the commands do, as functions: solve, compare, sweep and so on."""
