//! What each node answers over SQL from moment to moment, and the events that follow from that.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::cue::Happening;

/// How a node answers when it is asked whether it takes writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Posture {
    /// It does.
    Writable,
    /// It does not.
    ReadOnly,
    /// It closed or refused the connection.
    Down,
    /// It did not answer in time.
    Silent,
}

/// Takes reports of the nodes' postures, and wakes the faults that wait for a change. Clones share what they know.
#[derive(Clone, Default)]
pub struct Lookout(Arc<SharedView>);

#[derive(Default)]
struct SharedView {
    view: Mutex<View>,
    changed: Condvar,
}

#[derive(Default)]
struct View {
    nodes: BTreeMap<String, NodeView>,
    /// Oldest first.
    events: Vec<Sighting>,
    /// Faults that wait for a change of posture.
    waiting_faults: usize,
    exposure_is_awaited: bool,
}

#[derive(Default)]
struct NodeView {
    /// Whether it took writes when it last answered.
    took_writes: Option<bool>,
    /// When it was first seen down, if it has not answered since.
    down_since: Option<Instant>,
    is_exposed: bool,
}

/// An event, with where and when it was seen.
#[derive(Clone, Debug)]
pub(crate) struct Sighting {
    pub what: Happening,
    /// Absent for one that belongs to no node.
    pub node: Option<String>,
    pub at: Instant,
}

impl Sighting {
    /// `84 ms after "promotion" on n2`.
    pub fn time_before(&self, later: Instant) -> String {
        let place = self.node.as_ref().map(|node| format!(" on {node}")).unwrap_or_default();
        format!("{} ms after \"{}\"{place}", later.saturating_duration_since(self.at).as_millis(), self.what)
    }
}

impl Lookout {
    /// Says how `node` has just answered.
    pub fn report(&self, node: &str, posture: Posture) {
        let mut view = self.view();
        let happenings = view.nodes.entry(node.into()).or_default().follow(posture);
        for what in happenings {
            view.events.push(Sighting { what, node: Some(node.into()), at: Instant::now() });
            self.0.changed.notify_all();
        }
    }

    /// Says whether `node` would now acknowledge a write that no other node has.
    pub fn report_exposure(&self, node: &str, is_exposed: bool) {
        self.view().nodes.entry(node.into()).or_default().is_exposed = is_exposed;
        if is_exposed {
            self.0.changed.notify_all();
        }
    }

    /// Whether a fault has begun to wait for an exposure. Until then nobody need ask.
    pub fn needs_exposures(&self) -> bool {
        self.view().exposure_is_awaited
    }

    /// A node that is exposed now, waiting for at most `limit`.
    pub(crate) fn await_exposure(&self, limit: Duration) -> Option<Sighting> {
        let find = |view: &View| view.nodes.iter().find(|(_, node)| node.is_exposed).map(|(name, _)| name.clone());
        let mut view = self.view();
        view.exposure_is_awaited = true;
        let woken = self.0.changed.wait_timeout_while(view, limit, |view| find(view).is_none());
        let (view, _) = woken.unwrap_or_else(PoisonError::into_inner);
        Some(Sighting { what: Happening::Exposure, node: Some(find(&view)?), at: Instant::now() })
    }

    /// Whether a fault waits for a change of posture right now, so that it is worth asking more often.
    pub fn is_awaited(&self) -> bool {
        self.view().waiting_faults > 0
    }

    /// The first such event since `since`, waiting for at most `limit`.
    pub(crate) fn await_event(&self, what: &Happening, since: Instant, limit: Duration) -> Option<Sighting> {
        let find = |view: &View| view.events.iter().find(|event| event.at >= since && event.what == *what).cloned();
        let mut view = self.view();
        view.waiting_faults += 1;
        let woken = self.0.changed.wait_timeout_while(view, limit, |view| find(view).is_none());
        let (mut view, _) = woken.unwrap_or_else(PoisonError::into_inner);
        view.waiting_faults -= 1;
        find(&view)
    }

    /// Of the nodes that took writes when they last answered, the one that began last. If there is none, the one
    /// that stopped last.
    pub(crate) fn newest_writer(&self) -> Option<String> {
        let view = self.view();
        let writes = |node: &&String| view.nodes[*node].took_writes == Some(true);
        let arrivals = view.events.iter().rev().filter(|event| event.what != Happening::Demotion);
        let writer = arrivals.filter_map(|event| event.node.as_ref()).chain(view.nodes.keys()).find(writes);
        let deposed = || view.events.iter().rfind(|event| event.what == Happening::Demotion)?.node.as_ref();
        writer.or_else(deposed).cloned()
    }

    /// The nodes that have closed their ports and not answered since, each with for how long.
    pub(crate) fn nodes_down(&self) -> Vec<(String, Duration)> {
        let view = self.view();
        view.nodes.iter().filter_map(|(name, node)| Some((name.clone(), node.down_since?.elapsed()))).collect()
    }

    /// Whether some node took writes when it was last asked.
    pub(crate) fn sees_a_writer(&self) -> bool {
        self.view().nodes.values().any(|node| node.took_writes == Some(true) && node.down_since.is_none())
    }

    fn view(&self) -> MutexGuard<'_, View> {
        self.0.view.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl NodeView {
    /// Silence tells nothing: a paused primary that is thawed has not been promoted.
    fn follow(&mut self, posture: Posture) -> Vec<Happening> {
        let takes_writes = posture == Posture::Writable;
        let mut happenings = Vec::new();
        if posture == Posture::Silent {
            return happenings;
        }
        if self.took_writes == Some(true) && self.down_since.is_none() && !takes_writes {
            happenings.push(Happening::Demotion);
        }
        if posture == Posture::Down {
            self.down_since.get_or_insert_with(Instant::now);
            return happenings;
        }
        if self.down_since.take().is_some() {
            happenings.push(Happening::Restart);
        }
        if self.took_writes.replace(takes_writes) == Some(false) && takes_writes {
            happenings.push(Happening::Promotion);
        }
        happenings
    }
}

#[cfg(test)]
mod tests {
    use super::Posture::{Down, ReadOnly, Silent, Writable};
    use super::*;

    fn events(postures: &[Posture]) -> Vec<String> {
        let mut node = NodeView::default();
        postures.iter().flat_map(|&posture| node.follow(posture)).map(|what| what.to_string()).collect()
    }

    #[test]
    fn changes_of_posture_are_events() {
        assert_eq!(events(&[ReadOnly, ReadOnly, Writable, Writable]), ["promotion"]);
        assert_eq!(events(&[Writable, Down, Down, ReadOnly, Writable]), ["demotion", "restart", "promotion"]);
        assert_eq!(events(&[Writable, Silent, ReadOnly]), ["demotion"]);
    }

    #[test]
    fn a_node_is_down_until_it_answers() {
        let lookout = Lookout::default();
        lookout.report("a", Down);
        lookout.report("a", Silent);
        lookout.report("b", Silent);
        assert_eq!(lookout.nodes_down().into_iter().map(|(node, _)| node).collect::<Vec<_>>(), ["a"]);
        lookout.report("a", ReadOnly);
        assert!(lookout.nodes_down().is_empty());
    }

    #[test]
    fn a_first_answer_or_a_thaw_is_no_event() {
        assert!(events(&[Writable, Silent, Writable]).is_empty());
        assert!(events(&[Silent, ReadOnly, Silent, ReadOnly]).is_empty());
    }

    #[test]
    fn the_newest_writer_is_the_successor_though_its_rival_still_writes() {
        let lookout = Lookout::default();
        lookout.report("a", Writable);
        lookout.report("b", ReadOnly);
        assert_eq!(lookout.newest_writer().unwrap(), "a");
        let since = Instant::now();
        assert!(lookout.await_event(&Happening::Promotion, since, Duration::ZERO).is_none());
        lookout.report("b", Writable);
        assert_eq!(lookout.newest_writer().unwrap(), "b");
        assert_eq!(lookout.await_event(&Happening::Promotion, since, Duration::ZERO).unwrap().node.unwrap(), "b");
        lookout.report("a", ReadOnly);
        lookout.report("b", ReadOnly);
        assert_eq!(lookout.newest_writer().unwrap(), "b");
    }
}
