"""The search for the BVSC's separate modes in warm-up, and the jump between them afterwards.

jump       the only Markov kernel here: an independence proposal from a list of models
search     what makes that list
tabu       one search from one model
tableau    the gain from every swap at once, which guides it
"""
