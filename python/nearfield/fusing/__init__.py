"""Positions in a room, from the fixes of several stations.

    fix ▸ report ▸ matching ▸ crossing ▸ tracks ▸ fused fix

``fusion.py`` runs these steps. A place in the room's plane is the complex number x + jy.
"""
