//! Takes blank boards out of their boxes, and has the real `fairlink provision` set them up over USB.

use std::{
    cell::RefCell,
    collections::{BTreeMap, btree_map::Entry},
    fs,
    ops::Range,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    rc::Rc,
};

use anyhow::{Context, Result, ensure};
use hw_sim::{Medium, Scenario};
use proto::Key;
use rustix::fs::Mode;
use survey::Survey;
use tempfile::TempDir;

use crate::{
    chip::{
        Chip,
        board::{Board, Product, Reset},
        flash::Flash,
    },
    image::Image,
    models::usb::host::Host,
    terminal::Terminal,
    time::{MS, SECOND},
    world::World,
};

/// No real secret is at stake.
pub(crate) const MASTER_KEY: Key = Key(*b"emulated network");

/// Other firmware has left words all over the flash that a mote keeps its readings in, so each erase matters.
const ARCHIVE: Range<u32> = 0xa_7000..0xd_e000;
const LITTER_BYTES: usize = 500;

/// A board with an image on it.
#[derive(Clone)]
pub(crate) struct Specimen {
    pub(crate) name: String,
    pub(crate) product: Product,
    pub(crate) image: Rc<Image>,
    pub(crate) flash: Flash,
}

pub(crate) struct Workshop {
    /// Where firmware/build.sh has put the images.
    images: PathBuf,
    loaded: BTreeMap<String, Rc<Image>>,
    folder: TempDir,
    /// The boards that have been provisioned, by their image and their node.
    shelf: BTreeMap<(String, usize), Specimen>,
}

impl Workshop {
    pub(crate) fn new(images: &Path) -> Result<Workshop> {
        Ok(Workshop {
            images: images.to_owned(),
            folder: TempDir::new()?,
            loaded: BTreeMap::new(),
            shelf: BTreeMap::new(),
        })
    }

    /// `image` is a board's name, perhaps with more after it.
    pub(crate) fn blank(&mut self, image: &str, node: usize) -> Result<Specimen> {
        let product = Product::ALL.into_iter().find(|product| image.starts_with(product.name()));
        let product = product.with_context(|| format!("{image} is for no known board"))?;
        let image = match self.loaded.entry(image.to_owned()) {
            Entry::Occupied(entry) => entry.get().clone(),
            Entry::Vacant(entry) => {
                entry.insert(Image::read(&self.images.join(format!("{image}.elf")))?.into()).clone()
            }
        };
        let device_id = 0x9e37_79b9_7f4a_7c15_u64.wrapping_mul(node as u64 + 1);
        let mut flash = Flash::blank(device_id, image.span().end..product.room().end);
        ARCHIVE.step_by(LITTER_BYTES).try_for_each(|address| flash.write(address, address))?;
        Ok(Specimen { name: format!("node-{node}"), product, image, flash })
    }

    /// Node 0 becomes the coordinator, and any other a mote.
    pub(crate) fn provisioned(&mut self, image: &str, node: usize) -> Result<Specimen> {
        let place = (image.to_owned(), node);
        if !self.shelf.contains_key(&place) {
            let role = if node == 0 { "coordinator" } else { "mote" };
            let specimen = self.blank(image, node).and_then(|blank| self.provision(blank, role, &[]));
            self.shelf.insert(
                place.clone(),
                specimen.with_context(|| format!("provisioning a {image} as {role}"))?,
            );
        }
        Ok(self.shelf[&place].clone())
    }

    /// The real command, with the master key.
    pub(crate) fn fairlink(&self, arguments: &[&str]) -> Result<Command> {
        let key_file = self.folder.path().join("master.key");
        write_secret(&key_file, &MASTER_KEY.0.map(|byte| format!("{byte:02x}")).concat())?;
        let mut command = fairlink()?;
        command.args(arguments).arg("--key-file").arg(key_file);
        Ok(command)
    }

    pub(crate) fn provision(&self, specimen: Specimen, role: &str, flags: &[&str]) -> Result<Specimen> {
        let command = self.fairlink(&[&["provision", role, "--name", &specimen.name], flags].concat())?;
        let mut desk = Desk::new(&specimen)?;
        desk.expect_product("fairlink blank")?;
        desk.serve(command)?;
        desk.expect_product(&format!("fairlink {role}"))?;
        let flash = desk.world.chips[0].board().flash.clone();
        Ok(Specimen { flash, ..specimen })
    }
}

/// The real command.
pub(crate) fn fairlink() -> Result<Command> {
    let mut command =
        Command::new(std::env::var_os("FAIRLINK").context("name the fairlink binary in FAIRLINK")?);
    command.stdin(Stdio::null());
    Ok(command)
}

pub(crate) fn write_secret(path: &Path, secret: &str) -> Result<()> {
    fs::write(path, secret)?;
    Ok(rustix::fs::chmod(path, Mode::RUSR | Mode::WUSR)?)
}

/// One board, plugged into a computer.
pub(crate) struct Desk {
    pub(crate) world: World,
}

pub(crate) fn empty_air() -> Result<Rc<RefCell<Medium>>> {
    let survey = Survey::from_rows([("here", "there", None, -60.0)])?;
    Ok(Rc::new(RefCell::new(Medium::new(&survey, mote::Radio::NRF52840, &Scenario::default(), 0))))
}

impl Desk {
    pub(crate) fn new(specimen: &Specimen) -> Result<Desk> {
        let medium = empty_air()?;
        let mut board = Board::new(specimen.product, specimen.flash.clone(), 0, medium.clone());
        board.host = Some(Host::default());
        let mut chip = Chip::new(specimen.image.clone(), board)?;
        chip.start(0, Reset::PowerOn)?;
        Ok(Desk { world: World::new(vec![chip], medium) })
    }

    /// Gives the board time to start, and checks that its port is there under this name.
    pub(crate) fn expect_product(&mut self, expected: &str) -> Result<()> {
        self.world.run_until(self.world.now + 2 * SECOND)?;
        let board = self.world.chips[0].board();
        let product = board.host.as_ref().filter(|host| host.is_open()).map(|host| host.product.as_str());
        ensure!(product == Some(expected), "USB shows {product:?}, not {expected:?}");
        Ok(())
    }

    /// Runs a command with the board's port on a pseudo-terminal, no faster than the wall clock.
    fn serve(&mut self, mut command: Command) -> Result<()> {
        let mut terminal = Terminal::open()?;
        command.args(["--port", &terminal.path]).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().context("cannot run FAIRLINK")?;
        while child.try_wait()?.is_none() {
            if let Err(fault) = terminal.carry(&mut self.world, MS) {
                child.kill()?;
                return Err(fault);
            }
        }
        let output = child.wait_with_output()?;
        ensure!(output.status.success(), "the command fails: {}", String::from_utf8_lossy(&output.stderr));
        Ok(())
    }
}
