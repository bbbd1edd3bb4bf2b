"""Warnings, derived in one way for every method and term. docs/warnings.md describes it.

history, noise  what the untreated cells show of each group's noise
terms           a term as a weighted sum of cells
conditions      what in the design could mislead a test, each with its sentence
replicas        the design again, with that noise and no effect
trial           how often the method itself rejects on those replicas
judge           the verdict: a condition that the method does not tolerate, confirmed by a trial
attach          puts verdicts and advice on the findings
"""
