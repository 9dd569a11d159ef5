"""The paper's methods, and the decline of gamma."""
