from stochec.cli import main

main()
