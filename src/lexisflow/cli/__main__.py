from lexisflow.cli import main

main()
