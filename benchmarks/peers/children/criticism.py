"""The CPU time of our criticism of the prenatal example, the second time, when nothing is left to import or compile."""

import sys
import time

import consilience
from peers.children import protocol

if __name__ == "__main__":
    for seed in (1, 2):
        start = time.process_time()
        consilience.analyse("prenatal-hiv", seed=seed, ess=int(sys.argv[1]), only=sys.argv[2].split(","))
    protocol.answer(cpu=time.process_time() - start)
