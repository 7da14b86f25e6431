"""`python -m jaxsim`."""

from jaxsim.cli.main import main

if __name__ == "__main__":
    main()
