"""The count model: the equation with a log link, solved by repeated linearisation."""
