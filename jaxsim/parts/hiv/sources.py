"""Where the HIV parts' defaults come from."""

PAPER = "Lee et al. 2023, appendix"
CODE = "BARS code, branch houston-paper"
