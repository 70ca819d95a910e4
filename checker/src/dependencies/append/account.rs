//! The account that lists give of a history.

use shakedown_history::{Action, Atom};

use super::lists::{Lists, list_read};
use super::orders::ListOrders;
use super::reader::read_all;
use super::versions::ASTRAY;
use crate::anomaly::Tier;
use crate::dependencies::account::{Dependencies, Standing};
use crate::dependencies::evidence::{CycleLink, StepTally, Support};
use crate::dependencies::graph::{Edges, Label, Relation};
use crate::dependencies::ids::TxnId;
use crate::dependencies::txns::Txns;
use crate::dependencies::writes::Writes;
use crate::error::CheckError;

/// Orders each key's appends, and adds to `tally` what is wrong with that order and with the final reads.
pub(crate) fn infer(txns: &mut Txns, tally: &mut StepTally) -> Result<Lists, CheckError> {
    let (writes, mut orders) = rayon::join(|| Writes::new(txns), || ListOrders::of_longest_reads(txns));
    let writes = writes?;
    orders.trace_all(txns, &writes, tally);
    let lists = Lists { writes, orders };
    lists.find_lost_writes(txns, tally);
    Ok(lists)
}

impl Dependencies for Lists {
    fn writes(&self) -> &Writes {
        &self.writes
    }

    fn add_edges(&self, txns: &Txns, edges: &mut Edges, tally: &mut StepTally) {
        let newest = read_all(self, txns, edges, tally);
        self.add_key_edges(txns, newest, edges);
    }

    fn place_of(&self, key: u32, element: Atom) -> Option<u32> {
        Some(self.place(key, element)).filter(|&place| place < ASTRAY)
    }

    fn standing(&self, _: u32, read: Action) -> Option<Standing> {
        list_read(read).map(|list| Standing::Before(list.len))
    }

    fn link(&self, txns: &Txns, from: TxnId, to: TxnId, label: Label) -> Option<CycleLink> {
        // Of several pairs of steps, the best is the one with the fewest appends between them.
        let pairs = txns.step_pairs(from, to).filter_map(|(key, [(first_step, first), (second_step, second)])| {
            let (distance, support) = match (label.relation(), first, second) {
                (Relation::Ww, Action::Append(first), Action::Append(second)) => {
                    let support = self.read_showing(txns, key, [first, second], to)?;
                    (self.place(key, second) - self.place(key, first), support)
                }
                (Relation::Wr, Action::Append(element), read) if txns.is_acknowledged(to) => (
                    txns.history.list(list_read(read)?).iter().rev().position(|&e| e == element)? as u32,
                    Support::None,
                ),
                (Relation::Rw, read, Action::Append(element)) if txns.is_acknowledged(from) => {
                    let list = list_read(read).filter(|&list| !self.holds(txns, key, list, element))?;
                    (self.place(key, element).abs_diff(list.len), Support::None)
                }
                _ => return None,
            };
            Some((
                distance,
                CycleLink { from: txns.at(from, first_step), to: txns.at(to, second_step), label, support },
            ))
        });
        pairs.min_by_key(|&(distance, _)| distance).map(|(_, link)| link).filter(|_| label.tier() == Tier::Data)
    }
}
