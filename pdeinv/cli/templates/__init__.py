"""The examples that `pdeinv init` writes. They are made on the first rank alone."""
