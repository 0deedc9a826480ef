"""The soak command. docs/deploy.md says what it does and checks."""
