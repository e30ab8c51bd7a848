"""How often the search misses the best known value: python benchmarks/corpus/run.py --help"""
