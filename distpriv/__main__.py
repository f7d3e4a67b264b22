from distpriv.cli import main

main()
