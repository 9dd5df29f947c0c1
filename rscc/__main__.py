"""`python -m rscc`."""

from rscc.cli import main

main()
