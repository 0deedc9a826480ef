//! Decodes what a client sends, within bounds that the library's decoder lacks. It follows some nested values to any
//! depth, and allocates for some lengths before it looks whether so much has come. Either would end the process.

use std::io::{self, Read};
use std::sync::LazyLock;

use opcua::types::type_loader::{ByteStringBody, TypeLoaderInstance, binary_decode_to_enc};
use opcua::types::{
    self, BinaryDecodable, Context, DataTypeId, DecodingOptions, DynEncodable, EncodingResult, NamespaceMap,
    NodeId, ObjectId, TypeLoader, TypeLoaderCollection,
};

use super::limits;

/// An eighth of a thread's stack, and several times what the deepest sound request takes.
const STACK_BYTES: usize = 256 << 10;

/// For a message of `bytes`, in which no array can have more elements than that.
pub fn options(bytes: usize) -> DecodingOptions {
    DecodingOptions {
        max_message_size: limits::MESSAGE_BYTES,
        max_array_length: bytes.min(limits::NODES_PER_REQUEST),
        max_string_length: bytes.min(limits::STRING_BYTES),
        max_byte_string_length: bytes.min(limits::STRING_BYTES),
        ..DecodingOptions::default()
    }
}

pub fn context_with(options: DecodingOptions) -> Context<'static> {
    static TYPES: LazyLock<(NamespaceMap, TypeLoaderCollection)> = LazyLock::new(|| {
        let mut loaders = TypeLoaderCollection::new_empty();
        loaders.add_type_loader(Structures::new());
        (NamespaceMap::new(), loaders)
    });
    Context::new(&TYPES.0, &TYPES.1, options)
}

/// For encoding.
pub fn context() -> Context<'static> {
    context_with(options(usize::MAX))
}

/// For what is our own. The standard's nodes have longer strings than a client may send.
pub fn own_context() -> Context<'static> {
    context_with(DecodingOptions { max_byte_string_length: usize::MAX, ..DecodingOptions::default() })
}

/// Decodes a `T` from the start of `bytes`, and moves on beyond it.
pub fn decode<T: BinaryDecodable>(bytes: &mut &[u8], context: &Context<'_>) -> EncodingResult<T> {
    T::decode(&mut Guarded { rest: bytes, stack_base: stack_position(), follows_a_two: false }, context)
}

/// Decodes the structures that this server looks into, and leaves all others as their bytes.
struct Structures(TypeLoaderInstance);

impl Structures {
    fn new() -> Self {
        let mut known = TypeLoaderInstance::new();
        macro_rules! add {
            ($($name:ident: $encoding:ident,)*) => {$(
                known.add_binary_type(DataTypeId::$name as u32, ObjectId::$encoding as u32, binary_decode_to_enc::<types::$name>);
            )*};
        }
        add! {
            AnonymousIdentityToken: AnonymousIdentityToken_Encoding_DefaultBinary,
            UserNameIdentityToken: UserNameIdentityToken_Encoding_DefaultBinary,
            X509IdentityToken: X509IdentityToken_Encoding_DefaultBinary,
            DataChangeFilter: DataChangeFilter_Encoding_DefaultBinary,
            EventFilter: EventFilter_Encoding_DefaultBinary,
            LiteralOperand: LiteralOperand_Encoding_DefaultBinary,
            ElementOperand: ElementOperand_Encoding_DefaultBinary,
            SimpleAttributeOperand: SimpleAttributeOperand_Encoding_DefaultBinary,
            ReadRawModifiedDetails: ReadRawModifiedDetails_Encoding_DefaultBinary,
            ReadProcessedDetails: ReadProcessedDetails_Encoding_DefaultBinary,
            ReadAtTimeDetails: ReadAtTimeDetails_Encoding_DefaultBinary,
            ReadEventDetails: ReadEventDetails_Encoding_DefaultBinary,
        }
        Self(known)
    }
}

impl TypeLoader for Structures {
    fn load_from_binary(
        &self,
        id: &NodeId,
        stream: &mut dyn Read,
        context: &Context<'_>,
        length: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        let number = id.as_u32().filter(|_| id.namespace == 0);
        number.and_then(|number| self.0.decode_binary(number, stream, context)).or_else(|| {
            let mut bytes = Vec::new();
            let is_whole = stream.take(length? as u64).read_to_end(&mut bytes).ok() == length;
            is_whole.then(|| Ok(Box::new(ByteStringBody::new(bytes.into(), id.clone())) as _))
        })
    }
}

/// The one place where the decoder can be watched: each level of nesting reads at least a byte.
struct Guarded<'a, 'b> {
    rest: &'a mut &'b [u8],
    stack_base: usize,
    follows_a_two: bool,
}

fn stack_position() -> usize {
    let marker = 0_u8;
    std::hint::black_box(&raw const marker).addr()
}

impl Read for Guarded<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.rest.read(buffer)?;
        let read = &buffer[..count];
        // A structure in XML is a 2 and then its length. No other field that follows a 2 has a use for such a number.
        let is_absurd = |bytes| i32::from_le_bytes(bytes) > limits::MESSAGE_BYTES as i32;
        let is_endless =
            std::mem::replace(&mut self.follows_a_two, read == [2]) && read.try_into().is_ok_and(is_absurd);
        if is_endless || stack_position().abs_diff(self.stack_base) > STACK_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::{DiagnosticInfo, ExtensionObject, Variant};

    use super::*;

    fn rest_after<T: BinaryDecodable>(mut bytes: &[u8]) -> Result<usize, usize> {
        let result = decode::<T>(&mut bytes, &context());
        result.map(|_| bytes.len()).map_err(|_| bytes.len())
    }

    #[test]
    fn nesting_is_followed_only_so_far() {
        let diagnostics = |depth| rest_after::<DiagnosticInfo>(&[vec![0x40; depth], vec![0]].concat());
        let values = |depth| rest_after::<Variant>(&[[23, 1].repeat(depth), vec![0]].concat());
        assert_eq!((diagnostics(5), values(3)), (Ok(0), Ok(0)));
        assert!(diagnostics(1_000_000).is_err() && values(1_000_000).is_err());
    }

    #[test]
    fn an_unknown_structure_is_passed_over_and_its_length_is_not_believed() {
        let structure = |encoding, length: i32| {
            rest_after::<ExtensionObject>(
                &[&[1, 9, 7, 0, encoding][..], &length.to_le_bytes(), b"abcd"].concat(),
            )
        };
        assert_eq!([structure(1, 3), structure(2, 3), structure(1, i32::MAX)], [Ok(1), Ok(1), Err(0)]);
        assert_eq!(structure(2, i32::MAX), Err(4), "it is refused before its content is read");
    }
}
