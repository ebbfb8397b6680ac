from myocouple.cli import main

main()
