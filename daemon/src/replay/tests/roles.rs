//! Motes with mains power take the relaying, and leaves never do any.

use proto::{
    Addr,
    air::{Header, Kind},
};

use super::*;

fn parents(rig: &Rig) -> Vec<String> {
    let mut parents: Vec<_> = rig.status().motes.into_iter().filter_map(|mote| mote.parent).collect();
    parents.sort();
    parents.dedup();
    parents
}

#[test]
fn motes_with_mains_take_all_the_relaying_and_have_no_battery() {
    let mut rig = formed(&deep(3), "[roles]\nmains = [3, 5]");
    assert_eq!(parents(&rig), ["0", "3", "5"]);
    let (mains, other) = (rig.mote("3"), rig.mote("2"));
    assert_eq!((mains.mains, mains.battery_left, mains.battery_days), (true, 1.0, None));
    assert!(!other.mains && other.battery_left < 1.0, "{other:?}");
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_mote_with_mains_that_comes_later_takes_over_within_minutes() {
    let mut rig = Rig::on(&diamond(), "[roles]\nmains = [2]\n[[add]]\nat = \"35m\"\nmote = 2", 1);
    rig.run_for(35 * MINUTE);
    assert_eq!(rig.mote("3").parent.as_deref(), Some("1"));
    rig.run_for(15 * MINUTE);
    assert_eq!(rig.mote("3").parent.as_deref(), Some("2"));
}

#[test]
fn the_config_overrides_what_a_mote_says() {
    let mut rig = formed(&diamond(), "[roles]\nmains = [2]");
    let mut set = |id: &str, mains, leaf| {
        rig.reconfigure(|settings| {
            let mote = settings.motes.entry(id.into()).or_default();
            (mote.mains, mote.leaf) = (mains, leaf);
        });
        rig.run_for(10 * MINUTE);
        (rig.mote("3").parent.unwrap(), rig.mote("2").mains)
    };
    assert_eq!(set("2", Some(false), Some(true)), ("1".into(), false));
    assert_eq!(set("2", None, None), ("2".into(), true));
}

#[test]
fn a_leaf_relays_for_no_guest_no_plan_and_no_orphan_and_still_delivers() {
    // Leaf 1 has the better links, and is the only way once relay 2 has died.
    let mut rig = Rig::on(&diamond(), "[roles]\nleaves = [1]\n[[die]]\nat = \"15m\"\nmote = 2", 1);
    let (leaf, mut leafs_addr) = (rig.judge.node("1").unwrap(), None::<Addr>);
    while rig.network.now() < 15 * MINUTE {
        rig.run_for(1);
        for sent in rig.network.sent() {
            let header = Header::parse(&sent.frame).unwrap();
            leafs_addr =
                leafs_addr.or((sent.node == leaf && header.kind == Kind::Beacon).then_some(header.from));
            let is_for_leaf = header.kind == Kind::Data && Some(header.to) == leafs_addr;
            assert!(!is_for_leaf || header.from == Addr::SINK, "{header:?}");
        }
    }
    assert!(leafs_addr.is_some() && rig.mote("1").leaf);
    assert_eq!((rig.mote("3").parent.as_deref(), rig.mote("3").spare_parent), (Some("2"), None));
    rig.run_for(15 * MINUTE);
    assert!(
        rig.mote("3").silent_s > 14.0 * 60.0 && rig.mote("1").silent_s < 60.0,
        "{:?}",
        rig.status().motes
    );
}

#[test]
fn a_role_for_the_sink_or_for_no_node_is_refused_by_name() {
    for (roles, cause) in
        [("mains = [0]", "roles.mains names \"0\""), ("leaves = [\"x\"]", "roles.leaves names \"x\"")]
    {
        let setup = setup(&Settings::default(), &format!("[roles]\n{roles}"), 1);
        let error = Network::new(&diamond(), setup).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
