"""What the user wrote: model files, their expressions and operators, built-in models, defects."""
