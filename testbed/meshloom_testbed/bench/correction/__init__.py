"""How well the controller corrects a plan for interference that it was not told of."""
