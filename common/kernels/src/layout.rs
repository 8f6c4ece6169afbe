//! The capsule transformer's sizes, and where each tensor lies in its flat parameter vector.

use std::ops::Range;

pub const TOKENS: usize = 4;
pub const HEADS: usize = 8;
pub const WIDTHS: [usize; 4] = [48, 96, 144, 192];
pub const PRIMARY_SIZE: usize = 8;
pub const PRIMARY_CAPSULES: usize = TOKENS * WIDTHS[3] / PRIMARY_SIZE;
pub const CLASS_SIZE: usize = 16;
/// How often the coupling of primary capsules to classes is revised before the last sum.
pub const ROUTING_UPDATES: usize = 2;

pub const NORM_EPSILON: f32 = 1e-5;
pub const SQUASH_EPSILON: f32 = 1e-9;
/// Added under the root of a length, whose slope at zero is infinite.
pub const LENGTH_EPSILON: f32 = 1e-12;

/// The two sizes that depend on the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Architecture {
    pub inputs: usize,
    pub classes: usize,
}

impl Architecture {
    pub fn parameter_count(self) -> usize {
        Layout::new(self).votes.end
    }

    /// Operations in the matrix products of one row's forward pass, a multiply-add counting as two.
    fn forward_flops(self) -> usize {
        let layout = Layout::new(self);
        let weights: usize = layout.linears().map(|linear| linear.weight().len()).sum();
        let embed = layout.embed.weight().len();
        2 * (embed + TOKENS * (weights - embed) + layout.votes.len())
    }

    /// The same for forward and backward together. The descriptors need no gradient.
    pub fn training_flops(self) -> usize {
        3 * self.forward_flops() - 2 * Layout::new(self).embed.weight().len()
    }
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub architecture: Architecture,
    /// Its output `feature * TOKENS + token` is that feature of that token.
    pub embed: Linear,
    pub blocks: [Block; 4],
    /// `[primary capsule, PRIMARY_SIZE, class * CLASS_SIZE]`
    pub votes: Range<usize>,
}

impl Layout {
    pub fn new(architecture: Architecture) -> Self {
        let embed = Linear { start: 0, inputs: architecture.inputs, outputs: TOKENS * WIDTHS[0] };
        Self::with_embedding(architecture, embed, WIDTHS[0])
    }

    /// For a network whose first layer makes its tokens, of `token_width` features, in another way.
    pub fn with_embedding(architecture: Architecture, embed: Linear, token_width: usize) -> Self {
        let (mut start, mut before) = (embed.span().end, token_width);
        let blocks = WIDTHS.map(|width| {
            let widen = Linear { start, inputs: before, outputs: width };
            let attention_norm = Norm { start: widen.span().end, width };
            let qkv = Linear { start: attention_norm.span().end, inputs: width, outputs: 3 * width };
            let dense_norm = Norm { start: qkv.span().end, width };
            let dense = Linear { start: dense_norm.span().end, inputs: width, outputs: width };
            (start, before) = (dense.span().end, width);
            Block { widen, attention_norm, qkv, dense_norm, dense }
        });
        let votes = start..start + PRIMARY_CAPSULES * PRIMARY_SIZE * architecture.classes * CLASS_SIZE;
        Self { architecture, embed, blocks, votes }
    }

    /// The blocks' linear layers, then the embedding.
    pub fn linears(&self) -> impl Iterator<Item = Linear> {
        self.blocks.iter().flat_map(|block| [block.widen, block.qkv, block.dense]).chain([self.embed])
    }

    /// Every tensor, in the order of the flat vector. Model files use these names.
    pub fn tensors(&self) -> Vec<NamedTensor> {
        let mut tensors = Vec::from(self.embed.tensors("embed"));
        for (index, block) in self.blocks.iter().enumerate() {
            tensors.extend(block.widen.tensors(&format!("blocks.{index}.widen")));
            tensors.extend(block.attention_norm.tensors(&format!("blocks.{index}.attention_norm")));
            tensors.extend(block.qkv.tensors(&format!("blocks.{index}.qkv")));
            tensors.extend(block.dense_norm.tensors(&format!("blocks.{index}.dense_norm")));
            tensors.extend(block.dense.tensors(&format!("blocks.{index}.dense")));
        }
        let shape = vec![PRIMARY_CAPSULES, PRIMARY_SIZE, self.architecture.classes * CLASS_SIZE];
        tensors.push(NamedTensor { name: "votes".into(), shape, span: self.votes.clone() });
        tensors
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub widen: Linear,
    pub attention_norm: Norm,
    pub qkv: Linear,
    pub dense_norm: Norm,
    pub dense: Linear,
}

/// A weight `[output, input]`, then a bias `[output]`.
#[derive(Clone, Copy, Debug)]
pub struct Linear {
    pub start: usize,
    pub inputs: usize,
    pub outputs: usize,
}

impl Linear {
    pub fn span(self) -> Range<usize> {
        self.start..self.bias().end
    }

    pub fn weight(self) -> Range<usize> {
        self.start..self.start + self.outputs * self.inputs
    }

    pub fn bias(self) -> Range<usize> {
        self.weight().end..self.weight().end + self.outputs
    }

    fn tensors(self, name: &str) -> [NamedTensor; 2] {
        [
            NamedTensor { name: format!("{name}.weight"), shape: vec![self.outputs, self.inputs], span: self.weight() },
            NamedTensor { name: format!("{name}.bias"), shape: vec![self.outputs], span: self.bias() },
        ]
    }
}

/// A layer norm's gain `[width]`, then its bias `[width]`.
#[derive(Clone, Copy, Debug)]
pub struct Norm {
    pub start: usize,
    pub width: usize,
}

impl Norm {
    pub fn span(self) -> Range<usize> {
        self.start..self.bias().end
    }

    pub fn gain(self) -> Range<usize> {
        self.start..self.start + self.width
    }

    pub fn bias(self) -> Range<usize> {
        self.start + self.width..self.start + 2 * self.width
    }

    fn tensors(self, name: &str) -> [NamedTensor; 2] {
        [("gain", self.gain()), ("bias", self.bias())].map(|(part, span)| NamedTensor {
            name: format!("{name}.{part}"),
            shape: vec![self.width],
            span,
        })
    }
}

#[derive(Clone, Debug)]
pub struct NamedTensor {
    pub name: String,
    pub shape: Vec<usize>,
    pub span: Range<usize>,
}
