"""Gaussian shapes that learn a little in each generation, as an evolution strategy's does.

A shape turns standard normal draws z into steps y. It observes a generation batch by batch, and
is then updated once. `Network` suits up to about a thousand variables, and `Directions` any number.
"""
