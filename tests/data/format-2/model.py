import pymanopt_bdris as bdris


def draw(seed, size, kappa):
    return bdris.Scenario(transmit_antennas=3, elements=size, rician_factor=kappa).draw(seed)


def mirror(channels, settings):
    identity = [[i == j for i in range(channels.elements)] for j in range(channels.elements)]
    return [settings.power**0.5, 0, 0], identity
