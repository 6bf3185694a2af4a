"""Which columns of imported draws are net benefits, costs, effects or inputs. Where that is not plain, we ask."""
