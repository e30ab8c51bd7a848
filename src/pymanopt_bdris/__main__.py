"""`python -m pymanopt_bdris` is the `bdris` command."""

from .cli.app import main

main()
