import platform

import pytest

from support import python


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have other habits")
def test_a_fresh_process_does_not_fault_each_batch_in_again():
    """Page faults are counted, and not time."""
    done = python("""
import resource
import onebitprq as ob

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    ob.sweep(users=8, snr=30, frame_len=256, frames=200, jobs=1)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

faults()
samples = 200 * 256 * 128 * 8 // resource.getpagesize()  # in pages
assert (found := faults()) < samples / 4, (found, samples)
""")
    assert done.status == 0, done.err
