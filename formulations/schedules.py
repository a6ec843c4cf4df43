from adtopt.formulations.tangents import Tangents


def tangents_for(e):
    return Tangents(e)
