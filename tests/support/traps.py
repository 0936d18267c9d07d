"""Files that no process may run. Each writes its name in the file `ran`."""

# Modules that a new Python imports as it starts, one that it only tries to, and libraries that come later.
TRAPS = ("signal", "random", "threading", "argparse", "msvcrt", "loky", "numpy", "flask", "zmq", "pickle")


def lay_traps(folder):
    for name in TRAPS:
        (folder / f"{name}.py").write_text(f"open({str(folder / 'ran')!r}, 'a').write({name!r} + ' ')\n")
