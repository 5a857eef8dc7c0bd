<GoodsReceipt charge="L-4711" article="RESIN-20" amount="250.5" unit="KGM"/>
