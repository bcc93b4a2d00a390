from rater.cli.main import main

main()
