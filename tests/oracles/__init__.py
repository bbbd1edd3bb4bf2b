"""Slow, literal versions of every computation: dense dummies, plain loops, a refit for each draw.

They take nothing from didfew but its raw random numbers.
"""
