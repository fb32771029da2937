"""The designer behind `mqlink design --rate`: it finds the link that carries a rate at the lowest SNR.

Each family of schemes proposes *candidates*, with the SNR that the theory predicts for them under real codes. With 5G
codes, the candidates are then simulated and ranked. With designed codes, the prediction ranks them.
"""
