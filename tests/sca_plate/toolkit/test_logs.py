import logging
from concurrent.futures import ThreadPoolExecutor

from sca_plate.toolkit.logs import each_message_once, filtering_logs, listing_warnings

logger = logging.getLogger("sca_plate.geometry.layers")


def test_a_filter_applies_to_its_own_thread_and_block_only(caplog):
    with filtering_logs(lambda record: False, "sca_plate"), ThreadPoolExecutor(1) as pool:
        logger.warning("inside")
        pool.submit(logger.warning, "other thread").result()
        logging.getLogger("other").warning("other package")
    logger.warning("after")
    assert caplog.messages == ["other thread", "other package", "after"]


def test_an_outer_filter_sees_what_the_inner_one_accepts(caplog):
    with listing_warnings("sca_plate") as outer, each_message_once():
        with listing_warnings("sca_plate") as inner:
            logger.warning("twice")
            logger.warning("twice")
        logger.warning("once")
    assert inner == ["twice", "twice"]
    assert outer == caplog.messages == ["twice", "once"]
