"""The standard suite: frozen tasks, their instances, and the scores of a method's answers."""
