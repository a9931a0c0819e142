from stackweave.cli import main

main()
