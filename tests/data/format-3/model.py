def per_watt(channels, design):
    return design.secrecy_rate / design.power
