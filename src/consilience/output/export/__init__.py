"""Tables, figures and draws in the forms that other programs read."""
