# For `lmm price --scenarios`: value at risk, from the change between each day's market and the next.
history: ../market_data/days
quantile: 90%                 # since there are only ten moves; 99% needs a hundred or more
