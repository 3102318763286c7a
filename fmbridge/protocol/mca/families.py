"""Every family's blocks and fields, as the vendor's public host software has them."""

from collections.abc import Mapping
from typing import NamedTuple

from fmbridge.protocol.mca.blocks import Block, Element, Field

U16, I16, U32, I32, F32 = Element.U16, Element.I16, Element.U32, Element.I32, Element.F32
Fields = tuple[Field, ...]


def _run(first: int, names: str) -> Fields:
    """Name consecutive elements."""
    return tuple(Field(name, index) for index, name in enumerate(names.split(), first))


def _bits(index: int, names: str, *, actions: bool = False) -> Fields:
    """Name bits of one element, as "name:3" or "name:0-9"."""
    fields = []
    for name, _, bits in (entry.partition(":") for entry in names.split()):
        low, _, high = bits.partition("-")
        fields.append(Field(name, index, 1, int(low), int(high or low) - int(low) + 1, actions))
    return tuple(fields)


_VERSION = _run(
    0,
    "mca_id short_sn unique_sn_0 unique_sn_1 unique_sn_2 unique_sn_3 arm_hw arm_sw arm_build "
    "arm_custom_0 arm_custom_1",
)
_VERSION_3K = _VERSION + _run(11, "fpga_version fpga_build fpga_custom_0 fpga_custom_1 fpga_speed")

_STATUS_COUNTER = (
    *_run(0, "op_voltage voltage_target set_voltage dg_target cpu_temperature x_temperature"),
    *_run(6, "avg_temperature wall_clock_time run_status"),
    *_bits(8, "counter_active:0 active_bank:1"),
    Field("run_time_sample", 9),
)
_STATUS_1K_2K = (
    *_STATUS_COUNTER,
    *_run(10, "count_rate count_rate_err run_time_bck count_rate_bck count_rate_bck_err"),
    *_run(15, "count_rate_diff count_rate_diff_err"),
    *_run(17, "bck_probability bck_low_probability bck_high_probability"),
    *_run(20, "ts_ready ts_alarm ts_net ts_bck ts_prob ts_reset"),
    *_run(26, "roi_rate roi_rate_err roi_rate_bck roi_rate_bck_err"),
    *_run(30, "roi_rate_diff roi_rate_diff_err roi_events roi_bck led_val baseline"),
)
_STATUS_3K = (
    *_run(0, "op_voltage voltage_target set_voltage cpu_temperature x_temperature"),
    *_run(5, "avg_temperature dg_target led_target wall_clock_time op_status supply_voltage"),
)

_CTRL = (
    *_run(0, "gain_stabilization peltier temp_ctrl temp_target temp_period temp_weight"),
    *_run(6, "cal_temp cal_ov cal_dg cal_target"),
)
_CTRL_3K = _CTRL + _run(10, "cal_scint cal_par_0") + _run(13, "run_mode run_action")
_CTRL_COUNTER = (
    *_CTRL,
    *_run(10, "cal_roi_low cal_roi_high run_mode run_action run_time_sample run_time_bck"),
    *_run(16, "alarm_thr roi_low roi_high ts_period ts_reset ts_L ts_H ts_wait ts_B ts_eps"),
    *_run(26, "trigger_width trigger_threshold integration_time led_width cal_events baud holdoff"),
)


def _ctrl_1k_2k(long_histogram: str) -> Fields:
    return (
        *_CTRL_COUNTER,
        *_bits(12, "histogram_run:0 acq_type:1-3 active_bank:4 read_clear:5 two_bank:6"),
        *_bits(12, f"{long_histogram}:7 sample_alarm:8 time_slice:9 rs485:10"),
        *_bits(13, "clear_statistics:0 clear_histogram:1 clear_alarm:2", actions=True),
        *_bits(13, "clear_logger:3 clear_wall_clock:4", actions=True),
    )


_CAL = (
    *_run(0, "lut_len lut_tmin lut_dt"),
    Field("lut_ov", 3, 20),
    Field("lut_dg", 23, 20),
    Field("lut_led", 43, 20),
    Field("lut_mode", 63),
    *_bits(63, "lock:0"),
)
_HISTOGRAM = (
    *_bits(0, "run:0"),
    *_run(1, "run_time dead_time events live_time count_rate lt_ratio xdead_time"),
    *_run(14, "wc_start live_time_max"),
    Field("histogram", 16, 1024),
)

_FPGA_STATISTICS = (
    *_run(0, "bank_0_ct bank_0_ev bank_0_ts bank_0_dt bank_1_ct bank_1_ev bank_1_ts bank_1_dt"),
    *_run(8, "bank_0_xev0 bank_0_xev1 bank_0_xev2 bank_0_xev3"),
    *_run(12, "bank_1_xev0 bank_1_xev1 bank_1_xev2 bank_1_xev3"),
)
_FPGA_CTRL = (
    Field("fine_gain", 0),
    *_bits(1, "baseline_threshold:0-9"),
    *_bits(2, "pulse_threshold:0-9"),
    *_run(3, "hold_off_time integration_time roi_bounds"),
    *_bits(6, "trigger_delay:0-9"),
    *_run(8, "run_time_0 run_time_1 short_it put"),
    *_bits(12, "ecomp:0-3 pcomp:4-7 gain_select:8-11"),
    *_bits(15, "ha_mode:0 trace_mode:1 lm_mode:2 rtlt:4-5 daq_mode:7"),
)
_FPGA_ACTION = (
    *_bits(0, "clear_histogram:0 clear_statistics:1 clear_trace:2 clear_list_mode:3", actions=True),
    *_bits(2, "histo_run:0 trace_run:1 lm_run:2"),
)
_FPGA_RESULTS = (
    *_run(0, "temperature dc_offset status"),
    *_bits(2, "histo_done:0 lm_done:1 trace_done:2"),
    *_bits(6, "adc_sr:0-7"),
)

VERSION = Block("arm_version", 0, U32, 16, _VERSION)
_LOGGER = Block("arm_logger", 7, F32, 2048)
_FPGA_HISTOGRAM = Block("fpga_histogram", 3, U32, 4096)
_FPGA_TRACE = Block("fpga_trace", 4, I16, 1024)
_FPGA_WEIGHTS = Block("fpga_weights", 6, U16, 1024, writable=True)


def _settings(status: Fields, ctrl: Fields, status_count: int = 64) -> tuple[Block, ...]:
    return (
        Block("arm_status", 1, F32, status_count, status),
        Block("arm_ctrl", 2, F32, 64, ctrl, writable=True),
        Block("arm_cal", 3, F32, 64, _CAL, writable=True, is_calibration=True),
    )


def _histograms(count: int, fields: Fields) -> tuple[Block, ...]:
    return (
        Block("arm_histogram", 4, U32, count, fields),
        Block("arm_bck", 5, U32, count, fields),
        Block("arm_diff", 6, I32, count, fields),
    )


class Family(NamedTuple):
    title: str
    #: With a photomultiplier, and with a SiPM.
    ids: tuple[int, int]
    blocks: tuple[Block, ...]

    def sized(self, elements: Mapping[str, int]) -> tuple[Block, ...]:
        """Return the blocks, with the sizes that this firmware is said to have."""
        return tuple(b.resized(elements[b.name]) if b.name in elements else b for b in self.blocks)


FAMILIES = {
    "counter": Family(
        "Counter",
        (0x100, 0x200),
        (
            VERSION,
            *_settings(_STATUS_COUNTER, _CTRL_COUNTER),
            _histograms(1040, _HISTOGRAM)[0],
            _LOGGER,
        ),
    ),
    "mca1k": Family(
        "MCA-1K",
        (0x101, 0x201),
        (
            VERSION,
            *_settings(_STATUS_1K_2K, _ctrl_1k_2k("histo_2k")),
            *_histograms(1040, _HISTOGRAM),
            _LOGGER,
        ),
    ),
    "mca2k": Family(
        "MCA-2K",
        (0x102, 0x202),
        (
            VERSION,
            *_settings(_STATUS_1K_2K, _ctrl_1k_2k("histo_4k")),
            *_histograms(2048, ()),
            _LOGGER,
            Block("arm_trace", 10, I16, 1024),
            Block("arm_weights", 11, U16, 512, writable=True),
            Block("arm_listmode", 12, U32, 512),
        ),
    ),
    "mca3k": Family(
        "MCA-3K",
        (0x103, 0x203),
        (
            Block("arm_version", 0, U32, 16, _VERSION_3K),
            *_settings(_STATUS_3K, _CTRL_3K, status_count=16),
            Block("fpga_ctrl", 0, U16, 16, _FPGA_CTRL, writable=True),
            Block("fpga_statistics", 1, U32, 16, _FPGA_STATISTICS),
            Block("fpga_results", 2, U16, 32, _FPGA_RESULTS),
            _FPGA_HISTOGRAM,
            _FPGA_TRACE,
            Block("fpga_list_mode", 5, U16, 1024),
            _FPGA_WEIGHTS,
            Block("fpga_action", 7, U16, 4, _FPGA_ACTION, writable=True),
            Block("fpga_time_slice", 8, U16, 1024),
        ),
    ),
    # Its fields are not published, and a guess could misplace the voltage.
    "neutron3k": Family(
        "Neutron-3K",
        (0x104, 0x204),
        (
            VERSION,
            *_settings((), ()),
            _LOGGER,
            Block("fpga_ctrl", 0, U16, 16, writable=True),
            Block("fpga_statistics", 1, U32, 16),
            Block("fpga_results", 2, U16, 16),
            _FPGA_HISTOGRAM,
            _FPGA_TRACE,
            _FPGA_WEIGHTS,
            Block("fpga_action", 7, U16, 4, writable=True),
        ),
    ),
}
#: They answer on the same line, but their blocks are not known.
OTHER_DEVICES = {0x005: "Counter-3K", 0x106: "high-voltage supply", 0x1000: "boot loader"}
