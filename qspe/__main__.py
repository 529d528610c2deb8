from qspe.cli.main import main

main()
