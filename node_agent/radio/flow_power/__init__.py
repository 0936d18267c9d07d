"""The paper's physical layer: powers on many subbands, and receivers that decode all their links jointly.

A *cell* is one link on one subband. Cells are numbered link by link, and links receiver by receiver.
"""
