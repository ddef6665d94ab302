"""`python -m flexrecon.service.cli`."""

from . import main

if __name__ == "__main__":
    main()
