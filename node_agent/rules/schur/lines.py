"""What `schur` sends: straight lines that predict a pull from the shared variables it acts on."""

# The most variables whose lines know of each other. A limit keeps cost and messages linear in their number.
WIDTH = 4

# The columns of a line, pull ≈ offset − slopes · (the variables of its group), with `WIDTH` slopes from
# `SLOPES` on. A holder numbers the lines that it draws; an owner answers with the number that it has seen.
OFFSET, SERIAL, SLOPES = range(3)
LINE = SLOPES + WIDTH
# An answer is the line of everything but the holder, then v, σ, −own′(v), and how fast that falls with v.
VALUE, SCALE, CURVATURE, BEND = range(LINE, LINE + 4)
ANSWER = BEND + 1
