"""The constants of finding signals. Powers are over the noise floor, and times are in hops."""

# ---- Cells (transform.py, cells.py) ----

#: Bins of the transform, unless a watched channel needs more.
BINS = 1024
#: Hops are taken in blocks of about this long, and of so many at least and at most.
BLOCK_S = 0.11
BLOCK_HOPS = (64, 512)
#: The floor is estimated in bands of this many bins, and is their median over so many bands.
FLOOR_BINS = 16
FLOOR_BANDS = 5
#: By how much that may be too low.
FLOOR_ERROR = 1.12
#: The (hops, bins) over which power is summed to be detected, the smallest first; 0 is a block.
TILES = ((4, 2), (1, 32), (32, 1), (0, 1), (0, 16))
#: The chance that noise passes in one cell or tile. Only what the channels share is then kept.
CHANCE = 1e-7

# ---- Signals (pieces.py, signal.py) ----

#: The share of its power by which a signature may change within one signal: 0.7° on five elements.
SAME = 0.002
#: A room's echoes change a wide signal's signature as an RMS delay of this many seconds would.
ECHO_DELAY_S = 15e-9
#: A signal ends where its density is under this share of its peak.
SKIRT = 1e-3
#: The same two for sound. The delay is that of 0.4 s of reverberation. Channels share that only at
#: low frequencies, so at high ones it passes for the floor, and a voice stands far less above it.
SOUND_ECHO_DELAY_S = 0.03
SOUND_SKIRT = 1e-7
#: A signal under this share of another's density, and with its signature, is that one's sidelobe.
SIDELOBE = 0.07
#: A pause is part of a signal for this many hops over its width in bins, and for at most so long.
PAUSE = 200
LONGEST_PAUSE_S = 0.02

# ---- Frames (finder.py) ----

#: A signal that goes on gives a frame after this long, or after the shortest block.
LONGEST_FRAME_S = 0.5
#: The most signals that are followed at once, and the most pieces that a block is parted into.
MOST_SIGNALS = 64
MOST_PIECES = 512
#: Once so many of a block's pieces have been left out, the rest of it is not parted.
MOST_DROPPED = 8
#: Time and memory grow with the channels squared. So many may have signals all over the band.
WIDEBAND_CHANNELS = 128
#: A subband's width times the time that a wave takes along the array; and the most subbands.
SUBBAND = 0.03
MOST_SUBBANDS = 128
