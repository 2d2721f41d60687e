//! Long values, each a zstd frame of its own after its length, with or without a trained dictionary.

use std::cell::{Cell, RefCell};

use zstd::zstd_safe::{
    CCtx, CDict, CParameter, DCtx, DDict, DParameter, FrameFormat, compress_bound, zstd_sys,
};

use crate::store::bits::array;
use crate::store::memory::size_class;
use crate::store::text::Scratch;

/// Level 3 saves a tenth more, in half as much time again and with tables four times the size.
const LEVEL: i32 = 1;
/// Below these, a frame's own bytes and time outweigh what it saves over symbols.
pub const MIN_BYTES: usize = 192;
pub const MIN_BYTES_ALONE: usize = 512;
/// A longer value would hold the server up for a millisecond.
pub const MAX_BYTES: usize = 128 << 10;
const LEN_BYTES: usize = 3;

struct Compressor {
    context: CCtx<'static>,
    /// Room for any outcome. Most frames then fit in a [`Scratch`] that allocates nothing.
    frame: Vec<u8>,
}

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor>> = const { RefCell::new(None) };
    static DECOMPRESSOR: RefCell<Option<DCtx<'static>>> = const { RefCell::new(None) };
    static WERE_USED: Cell<[bool; 2]> = const { Cell::new([false; 2]) };
}

/// The two contexts take some hundred kilobytes, which an idle thread should not hold.
pub fn release_idle_contexts() {
    let [compressed, decompressed] = WERE_USED.take();
    COMPRESSOR.with_borrow_mut(|context| context.take_if(|_| !compressed));
    DECOMPRESSOR.with_borrow_mut(|context| context.take_if(|_| !decompressed));
}

/// Frames leave out all that we know already.
fn new_compressor() -> Option<Compressor> {
    let mut context = CCtx::try_create()?;
    let parameters = [
        CParameter::CompressionLevel(LEVEL),
        CParameter::Format(FrameFormat::Magicless),
        CParameter::ContentSizeFlag(false),
        CParameter::DictIdFlag(false),
    ];
    let is_set = parameters.into_iter().all(|parameter| context.set_parameter(parameter).is_ok());
    is_set.then_some(Compressor { context, frame: Vec::new() })
}

fn new_decompressor() -> DCtx<'static> {
    let mut context = DCtx::create();
    context.set_parameter(DParameter::Format(FrameFormat::Magicless)).expect("zstd knows the format");
    context
}

pub struct Dictionary {
    for_writing: CDict<'static>,
    for_reading: DDict<'static>,
}

impl Dictionary {
    /// Of at most `size` bytes; none if the texts are too few or too much alike to train on.
    pub fn train(texts: &[&[u8]], size: usize) -> Option<Dictionary> {
        let (lens, all): (Vec<usize>, _) = (texts.iter().map(|text| text.len()).collect(), texts.concat());
        let mut bytes = vec![0u8; size];
        // The crate's safe call searches for these parameters. That measured 170 ms against 7, for 1% in size.
        #[allow(unsafe_code)]
        // SAFETY: all zeros are this plain struct's defaults. `bytes` has `size` bytes, and `all` holds as many
        // texts as `lens` has lengths; zstd keeps no pointer to any of them.
        let len = unsafe {
            let mut parameters: zstd_sys::ZDICT_fastCover_params_t = std::mem::zeroed();
            (parameters.k, parameters.d, parameters.f, parameters.accel) = (1000, 8, 16, 10);
            parameters.zParams.compressionLevel = LEVEL;
            let (target, source) = (bytes.as_mut_ptr().cast(), all.as_ptr().cast());
            zstd_sys::ZDICT_trainFromBuffer_fastCover(
                target,
                size,
                source,
                lens.as_ptr(),
                lens.len() as u32,
                parameters,
            )
        };
        // An error code is a huge length.
        let bytes = bytes.get(..len)?;
        Some(Dictionary {
            for_writing: CDict::try_create(bytes, LEVEL)?,
            for_reading: DDict::try_create(bytes)?,
        })
    }

    pub fn heap_bytes(&self) -> usize {
        size_class(self.for_writing.sizeof()) + self.for_reading.sizeof()
    }
}

/// Whether some bytes from the middle are as varied as encrypted or compressed data is. It costs a hundredth of
/// finding out by compressing.
pub fn looks_random(text: &[u8]) -> bool {
    const LOOKED_AT: usize = 128;
    let middle = &text[text.len().saturating_sub(LOOKED_AT) / 2..][..LOOKED_AT.min(text.len())];
    if middle.is_ascii() {
        return false;
    }
    let mut seen = [false; 256];
    middle.iter().for_each(|&byte| seen[usize::from(byte)] = true);
    // Random bytes show about 100 different values, and base64 at most 64.
    seen.into_iter().map(usize::from).sum::<usize>() > 85
}

/// Makes `packed` the compressed text, and tells whether that saves an eighth or more.
pub fn compress(text: &[u8], dictionary: Option<&Dictionary>, packed: &mut Scratch) -> bool {
    if text.len() > MAX_BYTES || looks_random(text) {
        return false;
    }
    WERE_USED.set([true, WERE_USED.get()[1]]);
    let compress_with = |slot: &mut Option<Compressor>| {
        // A context that fails is not put back.
        let Compressor { mut context, mut frame } = slot.take().or_else(new_compressor)?;
        frame.clear();
        frame.reserve_exact(compress_bound(text.len()));
        let written = match dictionary {
            Some(dictionary) => context.compress_with_cdict(&mut frame, text, &dictionary.for_writing),
            None => context.compress2(&mut frame, text),
        };
        let len = LEN_BYTES + written.ok()?;
        let frame = &slot.insert(Compressor { context, frame }).frame;
        (len <= text.len() - text.len() / 8).then(|| {
            packed.clear();
            packed.reserve_exact(len);
            packed.extend_from_slice(&text.len().to_le_bytes()[..LEN_BYTES]);
            packed.extend_from_slice(frame);
        })
    };
    COMPRESSOR.with_borrow_mut(compress_with).is_some()
}

pub fn decompressed_len(packed: &[u8]) -> usize {
    u32::from_le_bytes(array(packed, 0)) as usize & ((1 << (8 * LEN_BYTES)) - 1)
}

/// Makes `text` what [`compress`] took.
pub fn decompress(packed: &[u8], dictionary: Option<&Dictionary>, text: &mut Scratch) {
    text.clear();
    text.resize(decompressed_len(packed), 0);
    WERE_USED.set([WERE_USED.get()[0], true]);
    let len = DECOMPRESSOR.with_borrow_mut(|context| {
        let (context, frame) = (context.get_or_insert_with(new_decompressor), &packed[LEN_BYTES..]);
        match dictionary {
            Some(dictionary) => context.decompress_using_ddict(&mut text[..], frame, &dictionary.for_reading),
            None => context.decompress(&mut text[..], frame),
        }
    });
    assert_eq!(len, Ok(text.len()), "a frame of our own decompresses");
}
