from agi.main import main

main()
