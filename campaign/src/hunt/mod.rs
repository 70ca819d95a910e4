//! A hunt: the search for faults that make a database break its promise.
//!
//! A *trial* is one ordinary run, whose plan is several *episodes*. An episode strikes a calm cluster with a few faults
//! that react to it and to each other, and heals them. What a trial saw is boiled down to *states*, and later episodes
//! go on from where rare ones appeared. A trial that fails is shrunk and replayed, and becomes a [`HuntFinding`].
//!
//! Start reading at `session.rs`, which drives it all, and `motifs.rs`, which outlines the episodes.

mod ambush;
mod arsenal;
mod at_work;
mod composer;
mod deck;
mod definition;
mod episode;
mod exile;
mod finding;
mod folder;
mod heir;
mod investigation;
mod labs;
mod motifs;
mod pile_up;
mod pursuit;
mod recipe;
mod search;
mod session;
mod states;
mod summary;
mod tour;
mod trial;
mod variation;

pub use definition::Hunt;
pub use finding::HuntFinding;
pub use summary::HuntSummary;
