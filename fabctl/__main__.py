from fabctl.cli.main import main

main()
