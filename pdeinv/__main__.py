"""`python -m pdeinv`, the same as the `pdeinv` command."""

from pdeinv.cli.main import main

main()
