"""From traces to poles: Hankel matrices, ERA and the transfer function."""
