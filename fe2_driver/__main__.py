"""`python -m fe2_driver` is `sca-plate`."""

from .cli import main

if __name__ == "__main__":
    main()
