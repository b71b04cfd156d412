//! The models, driven through their registers. Addresses and figures here are the specification's, not the models'.

mod radio;
mod svd;
mod timing;
mod usb;

use anyhow::Result;

use super::sht4x::Sht4x;
use crate::{
    chip::{
        board::{Board, Product, Reset},
        bus::Bus,
        flash::Flash,
        ram::{RAM, Ram},
    },
    time::{MS, Time, US},
    workshop::empty_air,
};

const CLOCK: u32 = 0x4000_0000;
const TWIM0: u32 = 0x4000_3000;
const SAADC: u32 = 0x4000_7000;
const TEMP: u32 = 0x4000_c000;
const RNG: u32 = 0x4000_d000;
const ECB: u32 = 0x4000_e000;
const NVMC: u32 = 0x4001_e000;
const BUFFER: u32 = RAM.start + 0x100;
const PAGE: u32 = 0x8_0000;

impl Ram for Vec<u8> {
    fn load(&self, address: u32, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self[(address - RAM.start) as usize..][..bytes.len()]);
    }

    fn store(&mut self, address: u32, bytes: &[u8]) {
        self[(address - RAM.start) as usize..][..bytes.len()].copy_from_slice(bytes);
    }
}

/// A chip without its CPU.
struct Bench {
    bus: Bus,
    ram: Vec<u8>,
}

impl Bench {
    fn new() -> Bench {
        let board = Board::new(Product::Dk, Flash::blank(1, PAGE..0xe_0000), 0, empty_air().unwrap());
        let mut bench = Bench { bus: Bus::new(board), ram: vec![0; RAM.len()] };
        bench.bus.reset(&mut bench.ram, Reset::PowerOn).unwrap();
        bench
    }

    fn with_crystal() -> Bench {
        let mut bench = Bench::new();
        bench.set(&[(CLOCK, 1)]).wait(MS);
        bench
    }

    fn try_set(&mut self, writes: &[(u32, u32)]) -> Result<()> {
        writes.iter().try_for_each(|&(address, value)| self.bus.write(&mut self.ram, address, 4, value))
    }

    #[track_caller]
    fn set(&mut self, writes: &[(u32, u32)]) -> &mut Bench {
        self.try_set(writes).unwrap();
        self
    }

    #[track_caller]
    fn get(&mut self, address: u32) -> u32 {
        self.bus.read(&mut self.ram, address, 4).unwrap()
    }

    fn try_wait(&mut self, time: Time) -> Result<()> {
        self.bus.now += time;
        self.bus.catch_up(&mut self.ram)
    }

    #[track_caller]
    fn wait(&mut self, time: Time) -> &mut Bench {
        self.try_wait(time).unwrap();
        self
    }

    /// Whole microseconds until an event comes.
    #[track_caller]
    fn await_event(&mut self, event: u32) -> Time {
        let began = self.bus.now;
        while self.get(event) == 0 {
            self.wait(
                self.bus
                    .due()
                    .checked_sub(self.bus.now)
                    .filter(|time| *time < 1000 * MS)
                    .expect("it never comes"),
            );
        }
        (self.bus.now - began + US / 2) / US
    }

    /// The last of the writes must end the run for this cause.
    #[track_caller]
    fn refuses(&mut self, writes: &[(u32, u32)], cause: &str) {
        let (first, last) = writes.split_at(writes.len() - 1);
        assert_fault(self.set(first).try_set(last), cause);
    }
}

#[track_caller]
fn assert_fault<T: std::fmt::Debug>(result: Result<T>, cause: &str) {
    let fault = format!("{:#}", result.unwrap_err());
    assert!(fault.contains(cause), "{fault}");
}

#[test]
fn what_is_unknown_reserved_or_read_only_ends_the_run() {
    for (address, value, cause) in [
        (0x4000_2000, 1, "peripheral at 0x40002000 is unknown"),
        (ECB + 0x500, 1, "ECB: the register at 0x500 is unknown"),
        (0xe000_e010, 1, "system register at 0xe000e010"),
        (CLOCK + 0x578, 3, "DCDCEN is given 0x3"),
        (CLOCK + 0x40c, 1, "HFCLKSTAT is written"),
        (CLOCK + 0x100, 1, "set by the CPU"),
        (0xe000_ed0c, 4, "without its key"),
    ] {
        Bench::new().refuses(&[(address, value)], cause);
    }
    let Bench { mut bus, mut ram } = Bench::new();
    assert_fault(bus.read(&mut ram, CLOCK, 4), "TASKS_HFCLKSTART is read");
    assert_fault(bus.read(&mut ram, CLOCK + 0x578, 1), "whole words");
    assert_fault(bus.read(&mut ram, 0x1000_0200, 4), "FICR has no");
    assert_fault(bus.read(&mut ram, RNG + 0x508, 4), "before it is new");
}

#[test]
fn an_interrupt_stays_pending_while_its_event_is_set() {
    let (iser, icpr) = (0xe000_e100, 0xe000_e280);
    let mut bench = Bench::with_crystal();
    assert!(!bench.set(&[(iser, 1)]).bus.system.wakes());
    assert!(bench.set(&[(CLOCK + 0x304, 1), (icpr, 1)]).bus.system.wakes());
    assert!(bench.set(&[(CLOCK + 0x100, 0)]).bus.system.wakes());
    assert!(!bench.set(&[(icpr, 1)]).bus.system.wakes());
}

#[test]
fn ecb_gives_the_block_of_fips_197_after_its_time() {
    let mut bench = Bench::new();
    let input: Vec<u8> = (0..16).chain((0..16).map(|byte| byte * 0x11)).collect();
    bench.ram.store(BUFFER, &input);
    assert_eq!(bench.set(&[(ECB + 0x504, BUFFER), (ECB, 1)]).await_event(ECB + 0x100), 7);
    assert_eq!(
        bench.ram.dma_read(BUFFER + 32, 16).unwrap(),
        0x69c4e0d86a7b0430d8cdb78070b4c55a_u128.to_be_bytes()
    );
    bench.refuses(&[(ECB, 1), (ECB, 1)], "before the last block is done");
    Bench::new().refuses(&[(ECB + 0x504, PAGE), (ECB, 1)], "reaches only RAM");
}

#[test]
fn the_flash_stalls_the_cpu_and_only_clears_bits() {
    let stall = |bench: &mut Bench| (bench.bus.wires.stalled_until - bench.bus.now) / US;
    let mut bench = Bench::new();
    bench.refuses(&[(PAGE, 0)], "CONFIG does not allow it");
    assert_eq!(stall(bench.set(&[(NVMC + 0x504, 1), (PAGE, 0xff0)])), 42);
    assert_eq!(bench.set(&[(PAGE, 0x0ff)]).get(PAGE), 0x0f0);
    bench.refuses(&[(PAGE, 0)], "more than 2 times");
    bench.refuses(&[(0xe_0000, 0)], "outside the free flash");
    bench.wait(MS).set(&[(NVMC + 0x504, 2), (NVMC + 0x518, PAGE)]);
    assert_eq!(stall(&mut bench), 10_500);
    bench.wait(11 * MS).set(&[(NVMC + 0x508, PAGE)]);
    assert_eq!((stall(&mut bench), bench.get(NVMC + 0x400), bench.get(PAGE)), (87_000, 0, u32::MAX));
    bench.refuses(&[(NVMC + 0x508, 0)], "no page of the free flash");
}

#[test]
fn a_page_is_of_no_use_until_the_parts_of_its_erase_add_up() {
    let mut bench = Bench::new();
    bench.set(&[(NVMC + 0x504, 1), (PAGE, 0), (NVMC + 0x504, 2), (NVMC + 0x51c, 43)]);
    bench.set(&[(NVMC + 0x518, PAGE), (NVMC + 0x518, PAGE)]);
    assert!(![0, u32::MAX].contains(&bench.get(PAGE)));
    bench.refuses(&[(NVMC + 0x504, 1), (PAGE + 4, 0)], "half-erased");
    assert_eq!(bench.set(&[(NVMC + 0x504, 2), (NVMC + 0x518, PAGE)]).get(PAGE), u32::MAX);
    assert_eq!(bench.set(&[(NVMC + 0x504, 1), (PAGE, 0)]).bus.board.flash.wear[&PAGE], 1);
    bench.bus.board.flash.tear(&mut bench.bus.board.rng);
    assert!(![0, u32::MAX].contains(&bench.get(PAGE)));
}

#[test]
fn a_pin_makes_one_event_each_time_it_reaches_the_level_that_it_senses() {
    let (config, event) = (0x5000_0700 + 4 * 11, 0x4000_617c);
    let press = |bench: &mut Bench, is_pressed| {
        bench.bus.board.is_pressed = is_pressed;
        bench.set(&[(event, 0)]).bus.notify(&mut Vec::new()).unwrap();
        bench.get(event)
    };
    let mut bench = Bench::new();
    assert_eq!(bench.set(&[(config, 0x3_000c)]).get(event), 0);
    assert_eq!([true, true, false, true, false].map(|is| press(&mut bench, is)), [1, 0, 0, 1, 0]);
    assert_eq!(bench.set(&[(config, 0x2_000c)]).get(event), 1);
    bench.refuses(&[(config, 0x2_0002)], "without its input");
}

#[test]
fn measurements_need_their_preparations() {
    Bench::with_crystal().refuses(&[(TEMP, 1)], "erratum 66");
    Bench::new().refuses(&[(RNG, 1)], "biased");
    Bench::new().refuses(&[(SAADC, 1)], "disabled");
    let mut bench = Bench::new();
    bench.set(&[(SAADC + 0x500, 1), (SAADC + 0x510, 9), (SAADC + 0x62c, BUFFER), (SAADC + 0x630, 1)]);
    bench.refuses(&[(SAADC + 4, 1)], "without its own START");
    bench.set(&[(SAADC, 1), (SAADC + 4, 1)]).await_event(SAADC + 0x104);
    // 3 V of a range of 3.6 V, in 10 bits.
    assert_eq!(bench.ram.dma_read(BUFFER, 2).unwrap(), 853_u16.to_le_bytes());
}

#[test]
fn the_sensor_refuses_a_read_until_it_has_measured() {
    let mut bench = Bench::new();
    // The data sheet gives 0x92 as the checksum of 0xbeef.
    bench.bus.board.sensor = Some(Sht4x::new(175.0 * f64::from(0xbeef) / 65_535.0 - 45.0));
    bench.ram.store(BUFFER, &[0xfd]);
    let setup =
        [(0x508, 5), (0x50c, 4), (0x500, 6), (0x588, 0x44), (0x200, 0x1200), (0x534, BUFFER), (0x538, 3)];
    bench.set(&setup.map(|(offset, value)| (TWIM0 + offset, value)));
    bench.set(&[(TWIM0 + 0x544, BUFFER), (TWIM0 + 0x548, 1), (TWIM0 + 8, 1)]).await_event(TWIM0 + 0x104);
    assert_eq!(bench.set(&[(TWIM0, 1)]).wait(MS).get(TWIM0 + 0x4c4), 2);
    bench.set(&[(TWIM0 + 0x14, 1)]).wait(8 * MS).set(&[(TWIM0, 1)]).wait(MS);
    assert_eq!(bench.ram.dma_read(BUFFER, 3).unwrap(), [0xbe, 0xef, 0x92]);
}
