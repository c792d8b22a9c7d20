"""The largest sizes accepted. Anything past them is refused before memory is allocated."""

MAX_ANTENNAS = 8192
MAX_BMMSE_ANTENNAS = 1024
MAX_USERS = 64
MAX_FRAME_LEN = 10_000_000
MAX_PILOTS = 2**16  # samples; an OFDM preamble can be long
MAX_SEARCHED_PILOTS = 4096  # of a narrowband frame that the receiver has to find
MAX_REESTIMATION_VECTORS = 4096  # of a longer frame, the first are used
MAX_RECEIVER_FRAME_SAMPLES = 2**23  # rows times antennas; a frame is held whole
MAX_ADC_BITS = 7  # so that a sample fits a signed byte
MAX_SAMPLES_PER_SYMBOL = 8
MAX_FFT_LEN = 2**15
MAX_OFDM_WORKSPACE_BYTES = 2**32  # of one thread
MAX_TAP_UNKNOWNS = 4096  # (cp_len + 1)·K; the time to estimate them grows as the cube
MAX_CODED_BITS = 2**22  # of one transport block
MAX_LIST_SIZE = 4096
MAX_LIST_WIDTH = 1024
MAX_UNRELIABLE = 16
MAX_ITERATIONS = 1000
MAX_THREADS = 256
MAX_SWEEP_POINTS = 10_000
MAX_SEED = 2**63 - 1
MIN_SNR_DB = -100.0
MAX_SNR_DB = 150.0
MAX_VARIANCE = 1e6
MAX_GAIN_DB = 200.0
MAX_FREQUENCY_OFFSET = 0.5  # cycles a sample
MAX_IDLE_LEN = MAX_FRAME_LEN // 2  # the mean; a gap is up to twice as long

# Exhaustive searches visit all M^K vectors.
MAX_ML_CANDIDATES = 2**20
MAX_CODEWORDS = 2**16
MAX_ANALYSIS_TABLE = 2**24

# One variable of a channel file or a capture, which is read whole.
MAX_ARRAY_BYTES = 2**30
