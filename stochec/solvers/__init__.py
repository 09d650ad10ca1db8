"""The extensive form, progressive hedging, and the HiGHS and MPI adapters. Knows no energy."""
