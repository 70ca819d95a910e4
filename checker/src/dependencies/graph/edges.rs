//! The dependency graph, at four bytes an edge.
//!
//! Its first nodes are transactions. The rest are relays, which pass one edge on to many transactions, so that real
//! time and "before every write that nobody saw" take linear room.

use rayon::prelude::*;

use super::label::Label;
use crate::anomaly::Tier;
use crate::dependencies::grouping::GroupPlaces;
use crate::dependencies::ids::{NONE, TxnId};
use crate::dependencies::txns::Txns;
use crate::error::CheckError;

pub(crate) type Node = u32;

const LABEL_BITS: u32 = 4;
const MAX_NODES: u32 = 1 << (32 - LABEL_BITS);
/// Up to this many targets are cheaper to link directly than through relays.
const MAX_DIRECT_TARGETS: usize = 4;

/// A target and a label.
#[derive(Clone, Copy)]
pub(crate) struct Edge(u32);

impl Edge {
    fn new(target: Node, label: Label) -> Self {
        Self(target << LABEL_BITS | u32::from(label.0))
    }

    pub fn target(self) -> Node {
        self.0 >> LABEL_BITS
    }

    pub fn label(self) -> Label {
        Label((self.0 & ((1 << LABEL_BITS) - 1)) as u8)
    }
}

/// A graph under construction.
pub(crate) struct Edges<'t> {
    txn_count: u32,
    node_count: u32,
    list: Vec<(Node, Edge)>,
    /// Lists that were filled on other threads.
    adopted: Vec<Vec<(Node, Edge)>>,
    /// If present, the edges that real time implies are left out.
    timed: Option<&'t Txns<'t>>,
}

impl<'t> Edges<'t> {
    pub fn new(txn_count: u32) -> Self {
        Self { txn_count, node_count: txn_count, list: Vec::new(), adopted: Vec::new(), timed: None }
    }

    /// Keeps only the edges between transactions that real time does not put in that order already: as a rule, few.
    pub fn beyond_real_time(txns: &'t Txns<'t>) -> Self {
        Self { timed: Some(txns), ..Self::new(txns.count()) }
    }

    /// An empty one of the same kind, for another thread to fill.
    pub fn sibling(&self) -> Self {
        Self { timed: self.timed, ..Self::new(self.txn_count) }
    }

    /// Adds an edge, unless it is a loop.
    #[inline]
    pub fn add(&mut self, from: Node, to: Node, label: Label) {
        let is_implied = |txns: &Txns| from < to && to < self.txn_count && txns.precedes(Tier::Realtime, from, to);
        if from != to && !self.timed.is_some_and(is_implied) {
            self.list.push((from, Edge::new(to, label)));
        }
    }

    /// Takes over the edges of a sibling, whose relays are numbered on from its own.
    pub fn adopt(&mut self, mut other: Self) {
        assert!(other.adopted.is_empty());
        let (txn_count, shift) = (self.txn_count, self.node_count - self.txn_count);
        if other.node_count > txn_count {
            let moved = |node: Node| if node < txn_count { node } else { node + shift };
            for (from, edge) in &mut other.list {
                (*from, *edge) = (moved(*from), Edge::new(moved(edge.target()), edge.label()));
            }
            self.node_count = other.node_count + shift;
        }
        self.adopted.push(other.list);
    }

    /// Calls `add` for each part on the threads. The result is as if the parts had been added one after another.
    pub fn add_in_parts<P: Sync>(&mut self, parts: &[P], add: impl Fn(&P, &mut Self) + Sync) {
        let of_part = |part| {
            let mut edges = self.sibling();
            add(part, &mut edges);
            edges
        };
        let siblings: Vec<_> = parts.par_iter().map(of_part).collect();
        siblings.into_iter().for_each(|sibling| self.adopt(sibling));
    }

    pub fn add_relay(&mut self) -> Node {
        self.node_count += 1;
        self.node_count - 1
    }

    /// Links each source to each target but itself. The targets must be sorted and distinct.
    pub fn add_all(&mut self, sources: &[TxnId], targets: &[TxnId], label: Label) {
        if targets.len() <= MAX_DIRECT_TARGETS || sources.len() <= 1 {
            for &source in sources {
                targets.iter().for_each(|&target| self.add(source, target, label));
            }
            return;
        }
        // One chain of relays runs down the targets and one runs up, so that a source can pass itself by.
        let count = targets.len() as u32;
        let (down, up) = (self.node_count, self.node_count + count);
        self.node_count += 2 * count;
        for (at, &target) in (0..).zip(targets) {
            self.add(down + at, target, Label::RELAY);
            self.add(up + at, target, Label::RELAY);
            if at > 0 {
                self.add(down + at, down + at - 1, Label::RELAY);
                self.add(up + at - 1, up + at, Label::RELAY);
            }
        }
        for &source in sources {
            let own = targets.binary_search(&source).map_or(count, |at| at as u32);
            if own > 0 {
                self.add(source, down + own - 1, label);
            }
            if own + 1 < count {
                self.add(source, up + own + 1, label);
            }
        }
    }

    pub fn finish(self) -> Result<Graph, CheckError> {
        let mut lists = self.adopted;
        lists.push(self.list);
        let edge_count = lists.iter().map(Vec::len).sum();
        if self.node_count > MAX_NODES || edge_count >= u32::MAX as usize {
            return Err(CheckError::new(format!("the history's graph is over the limit of {MAX_NODES} nodes")));
        }
        let sources = lists.iter().flatten().map(|&(from, _)| from as usize);
        let mut places = GroupPlaces::for_items(self.node_count as usize, sources);
        let mut edges = vec![Edge(0); edge_count];
        lists.into_iter().flatten().for_each(|(from, edge)| edges[places.take(from as usize)] = edge);
        let starts = places.into_starts();
        Ok(Graph { starts, edges, txn_count: self.txn_count, txns: None })
    }
}

/// Edges grouped by their source.
pub(crate) struct Graph {
    /// By node: where its edges start. One more marks the end.
    starts: Vec<u32>,
    edges: Vec<Edge>,
    /// How many of the first nodes stand for transactions.
    txn_count: u32,
    /// Which, if this is a part of the whole graph.
    txns: Option<Vec<TxnId>>,
}

impl Graph {
    pub fn node_count(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    /// The transaction that `node` stands for, unless it is a relay.
    pub fn txn(&self, node: Node) -> Option<TxnId> {
        (node < self.txn_count).then(|| self.txns.as_ref().map_or(node, |txns| txns[node as usize]))
    }

    /// The nodes that are not relays, each with its transaction.
    pub fn txns(&self) -> impl Iterator<Item = (Node, TxnId)> {
        (0..self.txn_count).filter_map(|node| Some((node, self.txn(node)?)))
    }

    #[inline]
    pub fn edges(&self, node: Node) -> &[Edge] {
        &self.edges[self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize]
    }

    /// The part of it that has these nodes, and those of their edges that `is_kept` accepts.
    pub(super) fn part(&self, nodes: &[Node], is_kept: impl Fn(Node, Edge) -> bool) -> Self {
        let mut renumbered = vec![NONE; self.node_count() as usize];
        nodes.iter().for_each(|&node| renumbered[node as usize] = 0);
        for (number, node) in (0..).zip(renumbered.iter_mut().filter(|node| **node != NONE)) {
            *node = number;
        }
        let mut starts = vec![0];
        let mut edges = Vec::new();
        let mut txns = Vec::new();
        for node in (0..self.node_count()).filter(|&node| renumbered[node as usize] != NONE) {
            for &edge in self.edges(node).iter().filter(|&&edge| is_kept(node, edge)) {
                edges.push(Edge::new(renumbered[edge.target() as usize], edge.label()));
            }
            starts.push(edges.len() as u32);
            txns.extend(self.txn(node));
        }
        Self { starts, edges, txn_count: txns.len() as u32, txns: Some(txns) }
    }
}
